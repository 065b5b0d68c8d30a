/* Reads pieces, each after a byte for its length. Prints the status, the piece wanted and the design at work. */
#include <stdio.h>
#include <stdlib.h>

#include "designed.h"
#include "pieces.h"

int main(void)
{
    static synth_pieces pieces;
    static synth_parameters parameters;
    int size;
    synth_copy_designed(&parameters);
    while ((size = getchar()) != EOF) {
        uint8_t *piece = malloc(size);
        int status = synth_pieces_feed(&pieces, &parameters, piece, fread(piece, 1, size, stdin));
        printf("%d %zu %lu\n", status, synth_pieces_wanted(&pieces), (unsigned long)parameters.design_id);
        free(piece);
    }
    return 0;
}
