"""Many recordings, or a long one, processed in parts on several processes or machines."""

from pipeline.batch.campaign import run_batch

__all__ = ["run_batch"]
