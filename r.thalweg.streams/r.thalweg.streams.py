#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/streams.py by 'make manuals'.
"""Finds the links of the river network, their orders and catchments, and HAND."""

# %module
# % description: Finds the links of the river network, their orders and catchments, and HAND.
# % keyword: raster
# % keyword: hydrology
# % keyword: stream network
# % keyword: stream order
# % keyword: catchment
# % keyword: HAND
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
# %option
# % key: threshold
# % type: double
# % required: no
# % description: Accumulation above which a cell is a stream
# % guisection: Streams
# %end
# %option G_OPT_R_INPUT
# % key: weight
# % required: no
# % label: The flow that each cell adds
# % description: NULL counts as 0. Name of input raster map
# % guisection: Inputs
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
# %option G_OPT_R_INPUT
# % key: input_stream
# % required: no
# % label: Streams
# % description: Cells that are neither NULL nor 0, or else lines, instead of threshold. Name of input raster map
# % guisection: Streams
# %end
# %option G_OPT_V_INPUT
# % key: heads
# % required: no
# % label: Channel heads
# % description: Streams are at and below them, instead of threshold. Name of input vector map of points
# % guisection: Streams
# %end
# %option
# % key: min_length
# % type: double
# % required: no
# % description: Length in meters below which a first-order link is dropped
# % guisection: Streams
# %end
# %option
# % key: split_length
# % type: double
# % required: no
# % description: Length in meters above which a link is cut into equal parts
# % guisection: Streams
# %end
# %option G_OPT_V_INPUT
# % key: split_at
# % required: no
# % label: Points at which links end
# % description: Such as snapped gauges. Name of input vector map of points
# % guisection: Streams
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
# % key: link
# % required: no
# % label: Links
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: catchment
# % required: no
# % label: Catchments
# % description: The link that each cell drains to. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: strahler
# % required: no
# % label: Strahler order
# % description: Rises where equal orders meet. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: shreve
# % required: no
# % label: Shreve magnitude
# % description: The number of sources. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: horton
# % required: no
# % label: Horton order
# % description: A river's highest Strahler order, all along it. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: hack
# % required: no
# % label: Hack order
# % description: 1 on the main river, and one more on each tributary. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: hand
# % required: no
# % label: Height above the nearest drainage
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: distance
# % required: no
# % label: Length of the path to the stream
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_V_OUTPUT
# % key: vector
# % required: no
# % label: The links as lines
# % description: Name for output vector map
# % guisection: Outputs
# %end
# %option G_OPT_V_OUTPUT
# % key: polygons
# % required: no
# % label: The catchments as polygons
# % description: Name for output vector map
# % guisection: Outputs
# %end
# %option G_OPT_F_OUTPUT
# % key: table
# % required: no
# % label: The links
# % description: Name for output CSV file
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
# % required: elevation,direction
# % required: link,catchment,strahler,shreve,horton,hack,hand,distance,vector,polygons,table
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

    launch("streams", options, flags)
