"""What is done to radiance before any estimator sees it."""

from dataclasses import dataclass, replace

import numpy as np

from fastrange.kernels.jit import kernel_threads
from fastrange.kernels.screening import SKY, Tile, scratch_for, screen_rows
from fastrange.kernels.shares import launcher
from fastrange.kernels.simd.lanes import WIDTH
from fastrange.kernels.sky import SkyTables
from fastrange.methods.row_correction import RowCorrection
from fastrange.methods.sky import MOSTLY_CLOUD, NO_SKY, horizon_row, is_smooth


@dataclass(frozen=True, eq=False)
class Screening:
    correction: RowCorrection
    sky: SkyTables = NO_SKY

    def __call__(
        self, radiance: np.ndarray, rows: np.ndarray, threads: int = 1, blank_sky: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """From radiance (y, x, band read) in the image's `rows`: the radiance (y, x, band) that
        the middle row would record without faults, with NaN for sky; and the kernel's marks.

        Without `blank_sky` the sky may hold anything, which can save a copy.
        """
        if self.sky.pieces.size == 0 and self.correction.changes_nothing:
            return radiance, np.zeros(radiance.shape[:2], np.uint8)
        values = np.require(radiance, np.float32, ["A"])
        height, width, _ = values.shape
        faults = self.correction.tables
        bands = faults.own.size  # the solver reads whole spectra, and a closed form planes
        shape = (height, width, bands) if bands >= WIDTH else (bands, height, width)
        unchanged = self.correction.changes_nothing and not blank_sky
        screened = np.empty((0, 0, 0) if unchanged else shape, np.float32)
        marks = np.empty((height, width), np.uint8)
        if marks.size:
            corner = values[:1, :1, :1]
            corner.flags.writeable = False
            down, across, deep = (stride // 4 for stride in values.strides)
            places = np.clip(rows, 0, len(faults.shift) - 1).astype(np.int64)
            tile = Tile(corner, down, across, deep, places)
            with kernel_threads(min(threads, height)) as granted:
                scratch = scratch_for(faults, granted)
                screen_rows(
                    tile, faults, self.sky, screened, marks, blank_sky, scratch, launcher(granted)
                )
        if unchanged:
            return values, marks
        return screened if bands >= WIDTH else screened.transpose(1, 2, 0), marks

    def with_horizon(self, sample: np.ndarray, rows: np.ndarray, cloud_cover: float) -> "Screening":
        """From a sample (row, column, band) of the image's `rows`, in all the cube's bands."""
        all_high = replace(self, sky=self.sky._replace(horizon_row=int(rows.max(initial=0)) + 1))
        bands = self.correction.bands
        read = sample if bands.size == sample.shape[2] else sample.take(bands, axis=2)
        may_be_sky = all_high(read, rows, blank_sky=False)[1] == SKY
        if cloud_cover > MOSTLY_CLOUD:
            may_be_sky &= is_smooth(read, 1 / float(np.median(self.sky.weight)))
        found = horizon_row(may_be_sky, rows)
        return replace(self, sky=self.sky._replace(horizon_row=found))
