"""Many recordings, or a long one, processed in parts on several processes or machines."""

from pipeline.batch.campaign import Outcome, run_batch

__all__ = ["Outcome", "run_batch"]
