"""Signal of each tissue in a bright-blood scan with partly suppressed fat."""

from emore.phantom.shapes import Tissue

# The signal relative to arterial blood's, and the texture's standard deviation as a share of it.
BLOOD = Tissue(1.0, 0.015)
VENOUS_BLOOD = Tissue(0.9, 0.02)
MYOCARDIUM = Tissue(0.3, 0.05)
MUSCLE = Tissue(0.17, 0.12)
FAT = Tissue(0.3, 0.08)
INNER_FAT = Tissue(0.42, 0.1)
CONNECTIVE = Tissue(0.24, 0.18)
LUNG = Tissue(0.045, 0.35)
LIVER = Tissue(0.42, 0.07)
SPLEEN = Tissue(0.55, 0.06)
STOMACH = Tissue(0.13, 0.3)
BONE = Tissue(0.05)
MARROW = Tissue(0.3, 0.12)
DISC = Tissue(0.12, 0.05)
SPINAL_FLUID = Tissue(0.4)
AIR = Tissue(0.0)
