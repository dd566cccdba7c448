"""The encoding of a Cartesian scan, in plain NumPy or CuPy array code."""

from emore.backends.device import Device
from emore.engine.encoding import Encoding
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import Array, to_image, to_kspace


class CartesianEncoding(Encoding):
    """A = P·M·F·S, and a location is `ky * nz + kz`.

    S multiplies by the coil maps, F is the unitary transform along y and z, M picks each
    readout's location, and P removes what an asymmetric echo did not measure.
    """

    def __init__(self, prepared: Prepared, device: Device) -> None:
        _, ny, nz = prepared.average.shape
        super().__init__(prepared, device, location_count=ny * nz)
        self._maps: Array = device.from_host(prepared.maps)
        self._unmeasured: Array = device.from_host(prepared.unmeasured)

    def forward(self, volume: Array, readouts: Array | None = None) -> Array:
        coil_images = volume[..., None] * self._maps[..., : self.coils]
        spectrum = to_kspace(coil_images, (1, 2), self.device.fft)
        spectrum = spectrum.reshape(len(volume), self._location_count, self.coils)
        return self._measured_part(spectrum[:, self._locations_of(readouts)])

    def adjoint(self, values: Array, readouts: Array | None = None) -> Array:
        xp, maps = self.device.xp, self._maps[..., : self.coils]
        spectrum = self.device.zeros((len(maps), self._location_count, self.coils))
        locations = self._locations_of(readouts)
        if len(locations):
            # Readouts at the same location add up.
            order = xp.argsort(locations)
            starts = xp.flatnonzero(xp.diff(locations[order], prepend=-1))
            spectrum[:, locations[order[starts]]] = self._sums(values[:, order], starts, axis=1)
        spectrum = self._measured_part(spectrum).reshape(maps.shape)
        return (to_image(spectrum, (1, 2), self.device.fft) * maps.conj()).sum(axis=-1)

    def _locations_of(self, readouts: Array | None) -> Array:
        return self._locations if readouts is None else self._locations[readouts]

    def _measured_part(self, values: Array) -> Array:
        """P·values, for an array whose first axis is x."""
        if not len(self._unmeasured):
            return values
        xp = self.device.xp
        missing = xp.tensordot(self._unmeasured, values, 1)
        return values - xp.tensordot(self._unmeasured.conj().T, missing, 1)
