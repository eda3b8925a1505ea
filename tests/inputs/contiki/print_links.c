/* Installs the schedule of the node that is named, or else the gateway's. The stack prints each link. */
#include "contiki.h"

int sensched_install_gateway(void);
int sensched_install_sensor(int sensor, const linkaddr_t *gateway);
int sensched_sensor_of(const char *node);

static const linkaddr_t gateway = { { 1 } };

int
main(int count, char **arguments)
{
  return count > 1 ? sensched_install_sensor(sensched_sensor_of(arguments[1]), &gateway)
                   : sensched_install_gateway();
}
