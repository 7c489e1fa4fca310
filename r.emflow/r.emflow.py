#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/emflow.py by 'make manuals'.
"""Routes flow by flooding, or accumulates the D8 directions of any tool."""

# %module
# % description: Routes flow by flooding, or accumulates the D8 directions of any tool.
# % keyword: raster
# % keyword: hydrology
# % keyword: flow
# % keyword: accumulation
# % keyword: drainage
# %end
# %option G_OPT_R_ELEV
# % key: elevation
# % required: no
# % label: Elevation
# % description: Name of input raster map
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUT
# % key: input_direction
# % required: no
# % label: D8 flow directions
# % description: Instead of elevation. Name of input raster map
# % guisection: Inputs
# %end
# %option
# % key: input_format
# % type: string
# % required: no
# % description: Format of the input directions
# % options: auto,power2,45degree,degree,taudem,whitebox,saga,ldd,agnps
# % descriptions: auto;From the map's metadata or values;power2;1 is east, doubling clockwise (r.terraflow, ArcGIS, MERIT Hydro);45degree;1 is northeast, counting counterclockwise (r.watershed);degree;Degrees counterclockwise from east (r.path, r.fill.dir);taudem;1 is east, counting counterclockwise (TauDEM);whitebox;1 is northeast, doubling clockwise (WhiteboxTools);saga;0 is north, counting clockwise (SAGA);ldd;As on a numeric keypad (PCRaster);agnps;1 is north, counting clockwise (r.fill.dir)
# % answer: auto
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUT
# % key: depression
# % required: no
# % label: Real sinks
# % description: Water ends in cells that are neither NULL nor 0. Name of input raster map
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUT
# % key: weight
# % required: no
# % label: The flow that each cell adds
# % description: NULL counts as 0. Name of input raster map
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
# % key: direction
# % required: no
# % label: Flow directions
# % description: Name for output raster map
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
# % key: accumulation
# % required: no
# % label: Flow accumulation
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: contaminated
# % required: no
# % label: Cells whose accumulation may be too small
# % description: They get water from the region's border or from beside NULL. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: stream
# % required: no
# % label: Drainage network
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option
# % key: threshold
# % type: double
# % required: no
# % description: Accumulation above which a cell is a stream
# % guisection: Outputs
# %end
# %option
# % key: units
# % type: string
# % required: no
# % description: Units of accumulation
# % options: cells,meters,hectares,kilometers
# % descriptions: cells;Number of cells;meters;Square meters;hectares;Hectares;kilometers;Square kilometers
# % answer: cells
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
# % required: elevation,input_direction
# % exclusive: elevation,input_direction
# % required: filled,direction,accumulation,contaminated,stream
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

    launch("emflow", options, flags)
