#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/stats.py by 'make manuals'.
"""Sums up maps and series over each zone, and over all that is upstream of it."""

# %module
# % description: Sums up maps and series over each zone, and over all that is upstream of it.
# % keyword: raster
# % keyword: hydrology
# % keyword: statistics
# % keyword: zonal statistics
# % keyword: catchment
# % keyword: time series
# %end
# %option G_OPT_R_INPUT
# % key: direction
# % required: yes
# % label: D8 flow directions
# % description: Name of input raster map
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
# % key: zones
# % required: yes
# % label: Zones
# % description: Whole numbers, such as catchments, basins or Pfafstetter units. Name of input raster map
# %end
# %option G_OPT_R_INPUTS
# % key: values
# % required: no
# % label: Maps of quantities, such as rainfall
# % description: On any grid. Each gives its mean, least and greatest value, and the share that it covers. Names of input raster maps
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUTS
# % key: classes
# % required: no
# % label: Maps of classes, such as land cover
# % description: On any grid. Each gives the share of each class. Names of input raster maps
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUTS
# % key: series
# % required: no
# % label: Steps of a series, such as daily rainfall
# % description: On any grid, and in their order. Names of input raster maps, or of a file that lists them
# % guisection: Inputs
# %end
# %option G_OPT_F_OUTPUT
# % key: table
# % required: no
# % label: The zones, with their areas and the columns of values and classes
# % description: Name for output CSV file
# % guisection: Outputs
# %end
# %option G_OPT_F_OUTPUT
# % key: series_table
# % required: no
# % label: The means of the series, for each step and zone
# % description: A name that ends in .nc gives netCDF. Name for output file
# % guisection: Outputs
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
# % required: table,series_table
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

    launch("stats", options, flags)
