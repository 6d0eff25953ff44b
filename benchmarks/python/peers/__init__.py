"""The Python engines that nearlist is compared with."""
