#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/basins.py by 'make manuals'.
"""Finds the watershed and the longest flow path of each outlet."""

# %module
# % description: Finds the watershed and the longest flow path of each outlet.
# % keyword: raster
# % keyword: hydrology
# % keyword: watershed
# % keyword: basin
# % keyword: outlet
# % keyword: gauge
# %end
# %option G_OPT_R_ELEV
# % key: elevation
# % required: no
# % label: Elevation
# % description: Without direction it is filled and routed. Name of input raster map
# % guisection: Inputs
# %end
# %option G_OPT_R_INPUT
# % key: direction
# % required: no
# % label: D8 flow directions
# % description: Name of input raster map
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
# % key: accumulation
# % required: no
# % label: Flow accumulation
# % description: Default: computed from the directions. Name of input raster map
# % guisection: Inputs
# %end
# %option G_OPT_M_COORDS
# % key: coordinates
# % required: no
# % multiple: yes
# % description: Coordinates of outlets
# % guisection: Outlets
# %end
# %option G_OPT_V_INPUT
# % key: outlets
# % required: no
# % label: Outlets: points, polygons, or a raster of their numbers
# % description: Default: every place where water leaves. Name of input vector map of points
# % guisection: Outlets
# %end
# %option
# % key: id_column
# % type: string
# % required: no
# % description: Column of outlets with their identifiers
# % guisection: Outlets
# %end
# %option
# % key: area_column
# % type: string
# % required: no
# % label: Column of outlets with their upstream areas
# % description: For snap_to=area
# % guisection: Outlets
# %end
# %option
# % key: area_units
# % type: string
# % required: no
# % description: Units of area_column
# % options: meters,hectares,kilometers,miles,acres
# % descriptions: meters;Square meters;hectares;Hectares;kilometers;Square kilometers;miles;Square miles;acres;Acres
# % answer: kilometers
# % guisection: Outlets
# %end
# %option
# % key: snap
# % type: double
# % required: no
# % description: Distance in meters within which an outlet moves
# % answer: 0
# % guisection: Outlets
# %end
# %option
# % key: snap_to
# % type: string
# % required: no
# % description: Where an outlet moves
# % options: largest,stream,area
# % descriptions: largest;To the largest flow;stream;To the nearest cell whose accumulation is above threshold;area;To the upstream area that is nearest in ratio to that of area_column
# % answer: largest
# % guisection: Outlets
# %end
# %option
# % key: threshold
# % type: double
# % required: no
# % label: Accumulation above which a cell is a stream
# % description: For snap_to=stream
# % guisection: Outlets
# %end
# %option
# % key: flats
# % type: string
# % required: no
# % description: How flow crosses flat areas
# % options: shortest,convergent,trunk
# % descriptions: shortest;By the shortest way to a spill point;convergent;Also away from higher ground;trunk;Along one line down the middle, which the other lines join
# % answer: shortest
# % guisection: Settings
# %end
# %option
# % key: z_units
# % type: string
# % required: no
# % label: Unit of the heights, such as meters or feet
# % description: Default: as the elevation or its coordinate system says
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
# %option G_OPT_R_OUTPUT
# % key: basin
# % required: no
# % label: Basins
# % description: The first outlet on each cell's path. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_V_OUTPUT
# % key: vector
# % required: no
# % label: The basins as polygons
# % description: Name for output vector map
# % guisection: Outputs
# %end
# %option G_OPT_V_OUTPUT
# % key: snapped
# % required: no
# % label: The outlets, where they have moved to
# % description: Name for output vector map
# % guisection: Outputs
# %end
# %option G_OPT_V_OUTPUT
# % key: longest
# % required: no
# % label: The longest flow path of each whole basin
# % description: Name for output vector map
# % guisection: Outputs
# %end
# %option G_OPT_F_OUTPUT
# % key: table
# % required: no
# % label: The outlets
# % description: Name for output CSV file
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: upstream_length
# % required: no
# % label: Length of the longest path that reaches each cell
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: downstream_length
# % required: no
# % label: Length of the path to the first outlet
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %flag
# % key: w
# % description: Draw each whole basin in vector, so that nested ones overlap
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
# % required: elevation,direction
# % required: basin,vector,snapped,longest,table,upstream_length,downstream_length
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

    launch("basins", options, flags)
