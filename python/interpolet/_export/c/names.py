"""The name of the function, from that of its file."""

import re

_KEYWORDS = """
auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while
main asm bool true false class new delete this template namespace operator private public protected virtual
using try catch throw friend export explicit mutable and or not xor typeof linux unix NULL NAN INFINITY
"""
# Each also has a form that ends in f, and one in l.
_OF_MATH = """
acos asin atan atan2 cos sin tan acosh asinh atanh cosh sinh tanh exp exp2 exp10 expm1 frexp ilogb ldexp log
log10 log1p log2 logb modf scalb scalbn scalbln cbrt fabs hypot pow sqrt erf erfc gamma lgamma tgamma ceil
floor nearbyint rint lrint llrint round lround llround trunc fmod remainder remquo copysign nan nextafter
nexttoward fdim fmax fmin fma j0 j1 jn y0 y1 yn drem finite significand sincos isnan isinf isfinite isnormal
signbit fpclassify cabs carg cexp clog conj cpow creal cimag csqrt ccos csin ctan
"""
# Those of the library's other names that a model might be given.
# A program that redefines one may link, and misbehave.
_OF_LIBRARY = """
abs labs div exit abort free malloc calloc realloc rand srand random system time clock signal raise index
rindex read write open close link pipe fork wait sleep remove rename printf scanf puts qsort assert errno
memcpy memmove memset memcmp memchr strlen strcmp strcpy strcat strstr strtok strtod strtol
"""
_RESERVED = {
    *_KEYWORDS.split(),
    *(name + ending for name in _OF_MATH.split() for ending in ("", "f", "l")),
    *_OF_LIBRARY.split(),
}


def function_name(stem: str) -> str:
    """What C does not allow in a name becomes an underscore. One that C has taken gets model_ in front."""
    name = re.sub("[^A-Za-z0-9]+", "_", stem).strip("_")
    if not name:
        return "model"
    return f"model_{name}" if name in _RESERVED or name[0].isdigit() or name.endswith("_t") else name
