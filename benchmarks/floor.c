/* The I/O floor: it only reads a map and writes finished ones, on as many cores as we do.
 *
 * Usage: floor READERS INPUT [MAP FILE]...
 * Each FILE holds the cells of MAP, raw; a process of its own writes them as floor_MAP.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <grass/gis.h>
#include <grass/raster.h>

static void read_part(const char *map, int part, int parts)
{
    int rows = Rast_window_rows(), input = Rast_open_old(map, "");
    RASTER_MAP_TYPE type = Rast_get_map_type(input);
    void *buffer = Rast_allocate_buf(type);

    for (int row = rows * part / parts; row < rows * (part + 1) / parts; row++)
        Rast_get_row(input, buffer, row, type);
    exit(0);
}

static void write_map(const char *map, const char *file)
{
    char name[GNAME_MAX];
    int rows = Rast_window_rows();
    RASTER_MAP_TYPE type = Rast_map_type(map, "");
    size_t width = Rast_window_cols() * Rast_cell_size(type);
    char *cells = mmap(NULL, width * rows, PROT_READ, MAP_SHARED | MAP_POPULATE,
                       open(file, O_RDONLY), 0);

    snprintf(name, sizeof name, "floor_%s", map);
    int output = Rast_open_new(name, type);

    for (int row = 0; row < rows; row++)
        Rast_put_row(output, cells + row * width, type);
    Rast_close(output);
    exit(0);
}

static void wait_for_all(void)
{
    for (int status; wait(&status) > 0;)
        if (status)
            exit(1);
}

int main(int argc, char **argv)
{
    G_gisinit(argv[0]);
    for (int part = 0; part < atoi(argv[1]); part++)
        if (fork() == 0)
            read_part(argv[2], part, atoi(argv[1]));
    wait_for_all();
    for (int i = 3; i + 1 < argc; i += 2)
        if (fork() == 0)
            write_map(argv[i], argv[i + 1]);
    wait_for_all();
    return 0;
}
