/* Print the clock and the state, over and over. */
#include "rtlfp_gate.h"

#include <stdio.h>
#include <stdlib.h>

int main(int count, char **words) {
    const struct timespec pause = {0, 2000000};
    rtlfp_gate gate;
    if (count != 3 || rtlfp_gate_open(&gate, "127.0.0.1", atoi(words[1]), atof(words[2])) != 0) return 1;
    for (;;) {
        struct timespec now;
        rtlfp_reading reading;
        clock_gettime(CLOCK_REALTIME, &now);
        reading = rtlfp_gate_read(&gate);
        printf("%ld.%09ld %d %g\n", (long)now.tv_sec, now.tv_nsec, reading.state == RTLFP_MOVE, reading.p_move);
        fflush(stdout);
        nanosleep(&pause, NULL);
    }
}
