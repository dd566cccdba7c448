"""The XML header, read leniently: older writers' headers fail today's schema."""

import math
import re
from xml.etree import ElementTree

import h5py
import numpy as np

from emore.io.hdf5 import read_array
from emore.io.limits import MAX_HEADER_BYTES, check_count
from emore.io.source import damaged

_IDENTIFIERS = {
    "PatientName": "subjectInformation/patientName",
    "PatientID": "subjectInformation/patientID",
    "PatientBirthDate": "subjectInformation/patientBirthdate",
    "PatientSex": "subjectInformation/patientGender",
}


class Header:
    """Fields by path, whatever their namespace, order or letter case."""

    def __init__(self, element: ElementTree.Element) -> None:
        self._element = element

    @classmethod
    def of(cls, group: h5py.Group) -> "Header":
        """The header of an ISMRMRD group."""
        if "xml" not in group:
            raise damaged("the ISMRMRD header is missing")
        check_count("bytes of header", group["xml"].nbytes, MAX_HEADER_BYTES)
        stored = bytes(np.ravel(read_array(group["xml"]))[0])
        check_count("bytes of header", len(stored), MAX_HEADER_BYTES)
        try:
            text = stored.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = stored.decode("latin-1")
        if "<!ENTITY" in text:
            raise damaged("the ISMRMRD header defines XML entities, which are never expanded")
        try:
            root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip("\0 \t\r\n")))
        except ElementTree.ParseError as error:
            raise damaged(f"the ISMRMRD header is not XML: {error}") from error
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
        return cls(root)

    def parts(self, path: str) -> list["Header"]:
        """Every element at `path`."""
        return [Header(element) for element in self._element.findall(path.lower())]

    def text(self, path: str) -> str:
        """The first value at `path`; empty if there is none."""
        return self._element.findtext(path.lower(), "").strip()

    def number(self, path: str) -> float:
        """The first value at `path`; 0 if there is none."""
        try:
            value = float(self.text(path) or 0)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise damaged(f"the header's {path} is not a number")
        return value

    def vector(self, path: str) -> tuple[float, float, float]:
        """The x, y and z below `path`."""
        return self.number(f"{path}/x"), self.number(f"{path}/y"), self.number(f"{path}/z")

    def identity(self) -> dict[str, str]:
        """Patient identifiers by DICOM keyword."""
        found = {keyword: self.text(path) for keyword, path in _IDENTIFIERS.items()}
        found["PatientBirthDate"] = found["PatientBirthDate"].replace("-", "")[:8]
        return {keyword: value for keyword, value in found.items() if value}
