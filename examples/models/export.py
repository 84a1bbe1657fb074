"""Exports a PRISM model as DRN, with its open constants as parameters.

Usage: export.py MODEL OUT.drn     (needs `pip install stormpy`)
"""

import sys

import stormpy
import stormpy.io

source, target = sys.argv[1:]
program = stormpy.parse_prism_program(source, prism_compatibility=True)
model = stormpy.build_model[stormpy.RationalFunction](program)
stormpy.io.export_to_drn(model, target)
