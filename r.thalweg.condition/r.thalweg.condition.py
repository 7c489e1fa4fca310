#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
# Made from thalweg/jobs/modules/condition.py by 'make manuals'.
"""Makes a terrain drain by burns, short breaches, and a fill that keeps real sinks."""

# %module
# % description: Makes a terrain drain by burns, short breaches, and a fill that keeps real sinks.
# % keyword: raster
# % keyword: hydrology
# % keyword: depressions
# % keyword: breach
# % keyword: burn
# % keyword: lidar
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
# %option G_OPT_V_INPUT
# % key: walls
# % required: no
# % label: Levees and known divides
# % description: Name of input vector map of lines
# % guisection: Lines
# %end
# %option
# % key: wall_height
# % type: double
# % required: no
# % description: Height by which walls are raised
# % guisection: Lines
# %end
# %option
# % key: wall_from
# % type: string
# % required: no
# % description: What the top of a wall is measured from
# % options: ground,level,z
# % descriptions: ground;The terrain, by the height in wall_column or wall_height;level;The elevation in wall_column;z;The line's own Z
# % answer: ground
# % guisection: Lines
# %end
# %option
# % key: wall_column
# % type: string
# % required: no
# % description: Column of walls with their heights or levels
# % guisection: Lines
# %end
# %option G_OPT_V_INPUT
# % key: burn
# % required: no
# % label: Streams, culverts and lakes
# % description: Lines are joined and made to descend; polygons are levelled. Name of input vector map of lines
# % guisection: Lines
# %end
# %option
# % key: burn_depth
# % type: double
# % required: no
# % description: Depth by which burned lines are lowered further
# % guisection: Lines
# %end
# %option
# % key: burn_from
# % type: string
# % required: no
# % description: What the bed of a burn is measured from
# % options: ground,level,z
# % descriptions: ground;The terrain, by the depth in burn_column or burn_depth;level;The elevation in burn_column;z;The line's own Z
# % answer: ground
# % guisection: Lines
# %end
# %option
# % key: burn_column
# % type: string
# % required: no
# % description: Column of burn with their depths or levels
# % guisection: Lines
# %end
# %option
# % key: max_length
# % type: double
# % required: no
# % label: Length in meters of the longest breach
# % description: Default: no pit is breached
# % guisection: Breach
# %end
# %option
# % key: max_depth
# % type: double
# % required: no
# % description: Depth of the deepest cut of a breach
# % guisection: Breach
# %end
# %option
# % key: keep_depth
# % type: double
# % required: no
# % description: Least depth of a depression that is kept
# % guisection: Keep
# %end
# %option
# % key: keep_area
# % type: double
# % required: no
# % label: Least area of a depression that is kept
# % description: In square meters
# % guisection: Keep
# %end
# %option
# % key: keep_volume
# % type: double
# % required: no
# % label: Least volume of a depression that is kept
# % description: In cubic meters
# % guisection: Keep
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
# % key: output
# % required: no
# % label: Conditioned elevation
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: change
# % required: no
# % label: Output minus input
# % description: Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_R_OUTPUT
# % key: sinks
# % required: no
# % label: The lowest cell of each kept depression
# % description: For the option depression of any module. Name for output raster map
# % guisection: Outputs
# %end
# %option G_OPT_F_OUTPUT
# % key: table
# % required: no
# % label: The kept depressions
# % description: Name for output CSV file
# % guisection: Outputs
# %end
# %flag
# % key: n
# % description: Leave the depressions that remain, with no final fill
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
# % required: output,change,sinks,table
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

    launch("condition", options, flags)
