#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/pflood.py by 'make manuals'.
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
# % key: elevation
# % required: yes
# % label: Elevation
# % description: Name of input raster map
# %end
# %option G_OPT_R_INPUT
# % key: depression
# % required: no
# % label: Real sinks
# % description: Water ends in cells that are neither NULL nor 0. Name of input raster map
# % guisection: Inputs
# %end
# %option G_OPT_R_OUTPUT
# % key: filled
# % required: no
# % label: Filled elevation
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: depth
# % required: no
# % label: Depth of depressions
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: direction
# % required: no
# % label: Flow directions
# % description: Paths are carved through the rims of depressions. Name for output raster map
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
# % label: Breached elevation
# % description: Lowered along the flow paths so that none climbs. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: watershed
# % required: no
# % label: Watershed labels
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: boundary
# % required: no
# % label: Watershed divides
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option
# % key: neighbors
# % type: integer
# % required: no
# % label: Number of neighbors of a cell
# % description: One of 8, 4 and 6; with 6, odd rows lie half a cell further east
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
# % options: barrier,outlet,bridge
# % descriptions: barrier;Water goes round it;outlet;Water drains into it;bridge;Water crosses it where it is one cell wide, and goes round the rest
# % answer: barrier
# % guisection: Settings
# %end
# %option
# % key: border
# % type: string
# % required: no
# % description: Whether water may leave at the edge of the data
# % options: open,closed
# % descriptions: open;Anywhere;closed;Only at real sinks, or else at the lowest edge cell of each piece of data
# % answer: open
# % guisection: Settings
# %end
# %flag
# % key: e
# % description: Fill with the least slope that drains, in 64-bit floats
# % guisection: Settings
# %end
# %option G_OPT_MEMORYMB
# % key: memory
# % required: no
# % label: Memory to use (in MB)
# % description: The whole run stays under this plus 250 MB
# % guisection: Resources
# %end
# %option
# % key: nprocs
# % type: integer
# % required: no
# % label: Number of threads
# % description: 0 uses every core, and -1 all but one. Default: GRASS's NPROCS, or every core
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
# % required: no
# % key_desc: name
# % gisprompt: new,file,file
# % description: JSON file of times, memory and scratch traffic
# % guisection: Resources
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
