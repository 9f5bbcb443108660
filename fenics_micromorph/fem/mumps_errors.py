"""What the error codes of MUMPS, INFOG(1), mean."""

SINGULAR = (-6, -10, -40)
# Arrays and buffers whose sizes were estimated too low, which ICNTL(14) enlarges.
WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)

_MEMORY = {
    **dict.fromkeys(WORKSPACE, "its workspace stayed too small, even when enlarged"),
    **dict.fromkeys((-5, -7), "an allocation failed while it ordered the matrix"),
    **dict.fromkeys((-13, -78), "an allocation failed"),
    -19: "it needs more than it is allowed",
}
_CAUSES = {
    -1: "it failed on another rank",
    **dict.fromkeys((-2, -16), "the size of the matrix is out of range"),
    -3: "its phases were called in the wrong order",
    -4: "the given ordering is not valid",
    -21: "its host does no work, and there is no other rank",
    -22: "an array that it needs is missing or too short",
    -23: "MPI is not initialised",
    -38: "parallel ordering was asked for, but it has neither PT-SCOTCH nor ParMETIS",
    -44: "its factors were discarded",
    -50: "the ordering library failed",
    **dict.fromkeys((-51, -52, -69), "the matrix or a library does not fit its size of integers"),
    -53: "the matrix changed its pattern after it was ordered",
    -90: "it cannot write or read its out-of-core files",
}


def failure(code: int, detail: int, cap: int) -> Exception:
    """The error for INFOG(1) and INFOG(2), with the memory limit ICNTL(23) in force."""
    codes = f"(INFOG(1) = {code}, INFOG(2) = {detail})"
    if code in _MEMORY:
        cure = "Use a coarser mesh, or more memory or nodes"
        if cap:
            cure = f"Raise its limit of {cap} MB, -mat_mumps_icntl_23 in PETSC_OPTIONS"
        return MemoryError(
            f"MUMPS has too little memory for the stiffness matrix: {_MEMORY[code]} {codes}. {cure}"
        )
    cause = _CAUSES.get(code, "its manual explains this code; check PETSC_OPTIONS")
    kind = OSError if code == -90 else RuntimeError
    return kind(f"MUMPS failed on the stiffness matrix: {cause} {codes}")
