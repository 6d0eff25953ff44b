"""Answers calls with the functions of one module in `memories`."""

import sys
from importlib import import_module

from replies import answer_calls

answer_calls(import_module(f"memories.{sys.argv[1]}"))
