"""The cases as asv sees them: time, range error and peak memory."""

from .cases import CASES


class _Case:
    param_names = ("case",)
    number, rounds, warmup_time = 1, 1, 0
    repeat = (1, 7, 20.0)
    reading = "run"  # the part of a trial that this benchmark needs

    def setup(self, name: str) -> None:
        # asv skips a benchmark whose setup raises NotImplementedError.
        try:
            self.trial = CASES[name]()
        except ImportError as missing:
            raise NotImplementedError(str(missing)) from missing
        if getattr(self.trial, self.reading) is None:
            raise NotImplementedError(f"{name} has no {self.reading}")


def _names(*groups: str) -> list[str]:
    return [name for name in CASES if name.partition("/")[0] in groups]


class Kernels(_Case):
    params = _names("kernel", "growth", "stage")

    def time_run(self, name: str) -> None:
        self.trial.run()


class Commands(Kernels):
    params = _names("start", "command", "batch")


class References(Kernels):
    params = _names("baseline", "limit")


class Accuracy(_Case):
    params, reading, unit = (
        _names("kernel", "command", "batch", "remote", "converted"),
        "error_m",
        "m",
    )

    def track_range_error(self, name: str) -> float:
        return self.trial.error_m(self.trial.run())


class Memory(_Case):
    params, reading, unit = _names("start", "command", "batch", "remote"), "peak_mb", "MB"

    def track_peak(self, name: str) -> float:
        return self.trial.peak_mb(self.trial.run())


class Convergence(_Case):
    params, unit = ["kernel/solver-frame", "kernel/solver-hard"], "%"

    def track_converged(self, name: str) -> float:
        return self.trial.run()["percent_converged"]


class RemoteReading(_Case):
    params = _names("remote")

    def time_run(self, name: str) -> None:
        self.trial.run()

    def track_busy_share(self, name: str) -> float:
        return self.trial.run()["busy_share"]

    def track_bytes_fetched_again(self, name: str) -> float:
        return self.trial.run()["bytes_fetched_again"]


class ConvertedReading(_Case):
    params = _names("converted")

    def track_time_over_envi(self, name: str) -> float:
        return self.trial.run()["time_over_envi"]
