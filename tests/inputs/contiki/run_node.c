/* Starts the gateway, or runs the sensor that is named, with ACKs for every so many of its packets. */
#include <stdio.h>
#include <stdlib.h>

#include "tsch_schedule.c"
#include "stack.h"

static const linkaddr_t gateway = { { 1 } };

static size_t
sample(uint32_t slot, uint8_t *payload)
{
  printf("sampled %lu %llu\n", (unsigned long)slot, (unsigned long long)now);
  memcpy(payload, &slot, sizeof(slot));
  return sizeof(slot);
}

int
main(int count, char **arguments)
{
  if(count == 1) {
    return sensched_start_gateway();
  }
  if(sensched_start_sensor(arguments[1], &gateway, sample) != 0) {
    return 1;
  }
  run_stack(atoi(arguments[2]));
  return 0;
}
