"""The usual TraCI runner, for comparison: each step it polls every vehicle over the socket.

It asks each vehicle for its position, and regulates headways. Run as
`polling_runner.py SUMO SCENARIO.sumocfg DISTANCE_M HEADWAY_S`.
"""

import math
import sys

import traci

STREAM_MPS, MIN_MPS = 25.0, 16.0


def main(sumo, config, distance_m, headway_s):
    traci.start([sumo, "-c", config])
    slot_s, seen, slowed = -math.inf, set(), set()
    while traci.simulation.getMinExpectedNumber():
        traci.simulationStep()
        for vehicle in traci.vehicle.getIDList():
            x_m, _ = traci.vehicle.getPosition(vehicle)
            if vehicle in slowed and x_m >= distance_m:
                slowed.remove(vehicle)
                traci.vehicle.setSpeed(vehicle, -1)
            elif vehicle.startswith("platoon") and vehicle.endswith(".0") and vehicle not in seen:
                seen.add(vehicle)
                now_s = traci.simulation.getTime()
                slot_s = max(now_s + distance_m / STREAM_MPS, slot_s + headway_s)
                traci.vehicle.setSpeed(vehicle, max(MIN_MPS, distance_m / (slot_s - now_s)))
                slowed.add(vehicle)
    traci.close()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4]))
