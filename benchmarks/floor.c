/* The I/O floor: one process that reads a map and writes finished ones.
 *
 * Usage: floor INPUT [MAP FILE]...
 * Each FILE holds the cells of MAP, raw; they are written as floor_MAP.
 */
#include <fcntl.h>
#include <sys/mman.h>

#include <grass/gis.h>
#include <grass/raster.h>

int main(int argc, char **argv)
{
    G_gisinit(argv[0]);
    int rows = Rast_window_rows(), input = Rast_open_old(argv[1], "");
    RASTER_MAP_TYPE type = Rast_get_map_type(input);
    void *buffer = Rast_allocate_buf(type);

    for (int row = 0; row < rows; row++)
        Rast_get_row(input, buffer, row, type);
    Rast_close(input);

    for (int i = 2; i + 1 < argc; i += 2) {
        char name[GNAME_MAX];

        snprintf(name, sizeof name, "floor_%s", argv[i]);
        type = Rast_map_type(argv[i], "");
        size_t width = Rast_window_cols() * Rast_cell_size(type);
        char *cells = mmap(NULL, width * rows, PROT_READ, MAP_SHARED | MAP_POPULATE,
                           open(argv[i + 1], O_RDONLY), 0);
        int output = Rast_open_new(name, type);

        for (int row = 0; row < rows; row++)
            Rast_put_row(output, cells + row * width, type);
        Rast_close(output);
    }
    return 0;
}
