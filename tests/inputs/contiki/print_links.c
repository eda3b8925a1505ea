/* Installs the schedule of the node that is named, or else the gateway's, and prints each link. */
#include <stdio.h>

#include "contiki.h"
#include "net/mac/tsch/tsch.h"

int sensched_install_gateway(void);
int sensched_install_sensor(int sensor, const linkaddr_t *gateway);
int sensched_sensor_of(const char *node);

const linkaddr_t tsch_broadcast_address = { { 255 } };
static const linkaddr_t gateway = { { 1 } };
static struct tsch_slotframe frame;
static struct tsch_link link;

int
tsch_schedule_remove_all_slotframes(void)
{
  return 1;
}

struct tsch_slotframe *
tsch_schedule_add_slotframe(uint16_t handle, uint16_t size)
{
  (void)handle;
  frame.size = size;
  return &frame;
}

struct tsch_link *
tsch_schedule_add_link(struct tsch_slotframe *slotframe, uint8_t options, enum link_type type,
                       const linkaddr_t *address, uint16_t timeslot, uint16_t channel_offset, uint8_t do_remove)
{
  (void)do_remove;
  printf("%d %d %d %d %d %d\n", slotframe->size, options, (int)type, address->u8[0], timeslot, channel_offset);
  return &link;
}

int
main(int count, char **arguments)
{
  return count > 1 ? sensched_install_sensor(sensched_sensor_of(arguments[1]), &gateway)
                   : sensched_install_gateway();
}
