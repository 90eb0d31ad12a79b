"""The papers' Monte Carlo experiments.

Each module has ``run_study(request: StudyRequest) -> Iterator[str]``, which yields blocks of text
as they become ready, and draws its plots into ``request.output`` if that is given.
"""
