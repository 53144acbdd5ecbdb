"""Speed measurements and statistical verification, too slow for the tests."""

import os

# As the commands do. Idle threads spin, which would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
