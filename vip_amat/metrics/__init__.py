from ._lrmap import lrmap
from ._snr import snrmap_pixel
from ._detect import detect
