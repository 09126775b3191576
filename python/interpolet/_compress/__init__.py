"""The paper's matrices and combination technique."""
