/* The true time, in rtimer ticks since ASN 0. */
extern uint64_t now;

/* Runs the node until END_ASN. One packet in `packets_per_ack` is acknowledged. */
void run_stack(int packets_per_ack);
