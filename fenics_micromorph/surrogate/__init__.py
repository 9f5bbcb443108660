"""A fitted Ψ(q) that learns during a run, and checks itself against full cell solves."""
