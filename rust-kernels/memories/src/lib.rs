//! What the model memories compute.
