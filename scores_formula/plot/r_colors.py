"""The colour names that R takes from X11, and that matplotlib lacks."""

import re
from typing import Any

from matplotlib.colors import CSS4_COLORS, to_hex, to_rgb

_PLAIN = {
    "navyblue": "#000080",
    "violetred": "#D02090",
    "lightgoldenrod": "#EEDD82",
    "lightslateblue": "#8470FF",
}
# Shade 1 of each name. Shades 2 to 4 are darker by fixed shares.
_SHADES = (1, 0.932, 0.804, 0.545)
_BRIGHTEST = """
antiquewhite#FFEFDB aquamarine#7FFFD4 azure#F0FFFF bisque#FFE4C4 blue#0000FF brown#FF4040
burlywood#FFD39B cadetblue#98F5FF chartreuse#7FFF00 chocolate#FF7F24 coral#FF7256 cornsilk#FFF8DC
cyan#00FFFF darkgoldenrod#FFB90F darkolivegreen#CAFF70 darkorange#FF7F00 darkorchid#BF3EFF
darkseagreen#C1FFC1 darkslategray#97FFFF deeppink#FF1493 deepskyblue#00BFFF dodgerblue#1E90FF
firebrick#FF3030 gold#FFD700 goldenrod#FFC125 green#00FF00 honeydew#F0FFF0 hotpink#FF6EB4
indianred#FF6A6A ivory#FFFFF0 khaki#FFF68F lavenderblush#FFF0F5 lemonchiffon#FFFACD
lightblue#BFEFFF lightcyan#E0FFFF lightgoldenrod#FFEC8B lightpink#FFAEB9 lightsalmon#FFA07A
lightskyblue#B0E2FF lightsteelblue#CAE1FF lightyellow#FFFFE0 magenta#FF00FF maroon#FF34B3
mediumorchid#E066FF mediumpurple#AB82FF mistyrose#FFE4E1 navajowhite#FFDEAD olivedrab#C0FF3E
orange#FFA500 orangered#FF4500 orchid#FF83FA palegreen#9AFF9A paleturquoise#BBFFFF
palevioletred#FF82AB peachpuff#FFDAB9 pink#FFB5C5 plum#FFBBFF purple#9B30FF red#FF0000
rosybrown#FFC1C1 royalblue#4876FF salmon#FF8C69 seagreen#54FF9F seashell#FFF5EE sienna#FF8247
skyblue#87CEFF slateblue#836FFF slategray#C6E2FF snow#FFFAFA springgreen#00FF7F steelblue#63B8FF
tan#FFA54F thistle#FFE1FF tomato#FF6347 turquoise#00F5FF violetred#FF3E96 wheat#FFE7BA yellow#FFFF00
"""


def from_r(name: str) -> Any:
    """The hex code of a name such as "grey50" or "steelblue4", or None."""
    name = name.lower().replace(" ", "")
    if grey := re.fullmatch(r"gr[ae]y(\d\d?|100)", name):
        return "#" + f"{int(int(grey[1]) * 2.55 + 0.5):02x}" * 3
    shaded = re.fullmatch(r"([a-z]+)([1-4])", name)
    if shaded and (found := re.search(rf"\b{shaded[1]}(#\w+)", _BRIGHTEST)):
        red, green, blue = (part * _SHADES[int(shaded[2]) - 1] for part in to_rgb(found[1]))
        return to_hex((red, green, blue))
    return _PLAIN.get(name) or CSS4_COLORS.get(name)
