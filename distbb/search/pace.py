"""How long a loan runs and how much it carries."""

CALL_SECONDS = 0.001  # of the driver's time for one loan and its reply
SHORTEST, USUAL, LONGEST = 0.002, 0.1, 0.5  # seconds
SHARE_OF_RUN = 0.02  # a long search can afford long loans
PLENTY = 4  # bundles a worker: with fewer in the pool, workers are about to go hungry
MOST_BUNDLES = 512


class Pace:
    """Short loans spread the tree while workers are hungry; long ones spare the driver afterwards."""

    def __init__(self) -> None:
        self._bundles_a_second = 1 / USUAL

    def seconds(self, workers: int, idle: int, pooled: int, elapsed: float) -> float:
        if workers > 1 and pooled < PLENTY * workers:
            return max(SHORTEST, CALL_SECONDS * (workers - idle))
        return max(min(max(USUAL, SHARE_OF_RUN * elapsed), LONGEST), 2 * CALL_SECONDS * workers)

    def bundles(self, workers: int, pooled: int, seconds: float) -> int:
        """Enough to last `seconds`, but never another worker's share."""
        share = pooled if workers == 1 else pooled // (2 * workers)
        return max(1, min(round(self._bundles_a_second * seconds), share, MOST_BUNDLES))

    def learn(self, bundles: int, seconds: float, is_finished: bool) -> None:
        """Move towards loans that just outlast their time."""
        rate = bundles / max(seconds, SHORTEST)
        if is_finished:
            self._bundles_a_second = max(self._bundles_a_second, min(2 * rate, 2 * self._bundles_a_second))
        else:
            self._bundles_a_second = max(0.9 * self._bundles_a_second, 1 / USUAL)
