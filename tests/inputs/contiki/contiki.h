/* Stands in for Contiki-NG's header of this name. */
#include <stdint.h>

typedef union {
  unsigned char u8[8];
} linkaddr_t;
