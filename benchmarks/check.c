/* A streaming check of two maps of a terrain without NULL, three rows at a time.
 *
 * Usage: check sfd|mfd|fill|codes A B FIRST_ROW END_ROW
 * Prints the number of faulty cells and the flow that leaves the region.
 *
 *   sfd    A is power2 directions, B accumulation: a cell has 1 more than its donors.
 *   mfd    likewise: a cell has a direction and at least its own flow.
 *   fill   A is a terrain, B its fill: never lower, equal on the border, with no pit.
 *   codes  A is power2 directions, B codes: none is above a code upstream of it.
 */
#include <math.h>
#include <stdlib.h>

#include <grass/gis.h>
#include <grass/raster.h>

static const int DOWN[8] = {0, 1, 1, 1, 0, -1, -1, -1};
static const int RIGHT[8] = {1, 1, 0, -1, -1, -1, 0, 1};

int main(int argc, char **argv)
{
    G_gisinit(argv[0]);
    char mode = argv[1][0];
    int rows = Rast_window_rows(), cols = Rast_window_cols();
    int maps[2] = {Rast_open_old(argv[2], ""), Rast_open_old(argv[3], "")};
    int first = atoi(argv[4]), end = atoi(argv[5]);
    double *held[2][3], leaving = 0;
    long faults = 0;

    for (int i = 0; i < 6; i++)
        held[i / 3][i % 3] = (double *)G_calloc(cols + 2, sizeof(double)) + 1;
    for (int row = first - 2; row < end; row++) {
        for (int m = 0; m < 2; m++) {
            double *next = held[m][0];

            held[m][0] = held[m][1], held[m][1] = held[m][2], held[m][2] = next;
            if (row + 1 >= 0 && row + 1 < rows)
                Rast_get_d_row(maps[m], next, row + 1);
            else
                for (int col = 0; col < cols; col++)
                    next[col] = 0;
        }
        for (int col = 0; row >= first && col < cols; col++) {
            double a = held[0][1][col], b = held[1][1][col], inflow = 0, lowest = INFINITY;
            int code = mode == 'f' || isnan(a) ? 0 : (int)a, outside = 0;

            if (row == 0 || row == rows - 1 || col == 0 || col == cols - 1)
                for (int k = 0; k < 8; k++)
                    outside |= (row + DOWN[k] < 0 || row + DOWN[k] >= rows ||
                                col + RIGHT[k] < 0 || col + RIGHT[k] >= cols) << k;
            for (int k = 0; k < 8 && (mode == 's' || mode == 'f'); k++) {
                double other = held[1][1 + DOWN[k]][col + RIGHT[k]];

                inflow += other * (held[0][1 + DOWN[k]][col + RIGHT[k]] == 1 << (k ^ 4));
                lowest = other < lowest ? other : lowest;
            }
            if (code & outside)
                leaving += b;
            if (mode == 'f')
                faults += !(outside ? b == a : b >= a && b >= lowest);
            else if (code <= 0 || isnan(b))
                faults++;
            else if (mode == 's')
                faults += (code & (code - 1)) || b != 1 + inflow;
            else if (mode == 'm')
                faults += b < 1;
            else if (!(code & outside)) {
                int k = __builtin_ctz(code);

                faults += held[1][1 + DOWN[k]][col + RIGHT[k]] > b;
            }
        }
    }
    printf("%ld %.17g\n", faults, leaving);
    return 0;
}
