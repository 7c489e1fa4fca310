#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Fills or breaches depressions, and labels watersheds, by Priority-Flood."""

# %module
# % description: Fills or breaches depressions, and labels watersheds, by Priority-Flood.
# % keyword: raster
# % keyword: hydrology
# % keyword: depressions
# % keyword: fill sinks
# % keyword: watershed
# %end
# %option G_OPT_R_ELEV
# %end
# %option G_OPT_R_INPUT
# % key: depression
# % required: no
# % label: Name of input raster map of real sinks
# % description: Water ends in cells that are neither NULL nor 0
# % guisection: Inputs
# %end
# %option G_OPT_R_OUTPUT
# % key: filled
# % required: no
# % description: Name for output filled elevation raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: depth
# % required: no
# % description: Name for output depression depth raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: direction
# % required: no
# % label: Name for output flow direction raster map
# % description: Paths are carved through the rims of depressions
# % guisection: Outputs
# %end
# %option
# % key: format
# % type: string
# % required: no
# % description: Format of the output directions
# % options: power2,45degree,degree,taudem,whitebox,saga,ldd,agnps
# % descriptions: power2;1 is east, doubling clockwise (r.terraflow, ArcGIS, MERIT Hydro);45degree;1 is northeast, counting counterclockwise (r.watershed);degree;Degrees counterclockwise from east (r.path, r.fill.dir);taudem;1 is east, counting counterclockwise (TauDEM);whitebox;1 is northeast, doubling clockwise (WhiteboxTools);saga;0 is north, counting clockwise (SAGA);ldd;As on a numeric keypad (PCRaster);agnps;1 is north, counting clockwise (r.fill.dir)
# % answer: 45degree
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: breached
# % required: no
# % label: Name for output breached elevation raster map
# % description: Lowered along the flow paths so that none climbs
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: watershed
# % required: no
# % description: Name for output watershed label raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: boundary
# % required: no
# % description: Name for output watershed divide raster map
# % guisection: Outputs
# %end
# %option
# % key: neighbors
# % type: integer
# % required: no
# % label: Number of neighbors of a cell
# % description: With 6, odd rows lie half a cell further east
# % options: 8,4,6
# % answer: 8
# % guisection: Settings
# %end
# %option
# % key: method
# % type: string
# % required: no
# % label: How to fill
# % description: All methods give the same surface
# % options: auto,original,improved
# % descriptions: auto;The fastest;original;Priority-Flood;improved;Priority-Flood with a plain queue inside depressions
# % answer: auto
# % guisection: Settings
# %end
# %option
# % key: holes
# % type: string
# % required: no
# % description: What NULL inside the data does to water
# % options: barrier,outlet
# % descriptions: barrier;Water goes round it;outlet;Water drains into it
# % answer: barrier
# % guisection: Settings
# %end
# %option G_OPT_MEMORYMB
# % label: Memory to use (in MB)
# % description: The whole run stays under this plus 250 MB
# % guisection: Resources
# %end
# %option
# % key: nprocs
# % type: integer
# % required: no
# % label: Number of threads
# % description: 0 uses every core
# % answer: 0
# % guisection: Resources
# %end
# %option G_OPT_M_DIR
# % key: directory
# % required: no
# % label: Directory for scratch files
# % description: Default: the mapset's temporary directory
# % guisection: Resources
# %end
# %option
# % key: scheduler
# % type: string
# % required: no
# % label: Dask scheduler to run the tile stages on
# % description: tcp://host:port or a scheduler file; all workers must share the scratch directory
# % guisection: Resources
# %end
# %option
# % key: stats
# % type: string
# % key_desc: name
# % required: no
# % gisprompt: new,file,file
# % description: Name for output JSON file of times, memory and scratch traffic
# % guisection: Resources
# %end
# %flag
# % key: e
# % description: Fill with the least slope that drains (epsilon), as DCELL
# % guisection: Settings
# %end
# %rules
# % required: filled,depth,direction,breached,watershed,boundary
# %end

import os
import sys

import grass.script as gs

if __name__ == "__main__":
    options, flags = gs.parser()
    # The library is in the add-on folder or the checkout, or pip has installed it.
    base = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for folder in (f"{base}/lib", f"{base}/etc/r.thalweg"):
        if os.path.isdir(f"{folder}/thalweg"):
            sys.path.insert(0, folder)
    from thalweg.gis.launch import launch

    launch("pflood", options, flags)
