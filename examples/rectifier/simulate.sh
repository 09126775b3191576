#!/bin/sh
# A diode rectifier with an RC filter, simulated by ngspice.
# Takes the load in ohms, the capacitor in farads and the source's peak in volts.
# Prints the mean output and its ripple.
set -eu
ngspice -b <<NETLIST | awk '$2 == "=" { v[$1] = $3 } END { print v["mean"], v["ripple"] }'
rectifier
V1 source 0 SIN(0 $3 50)
R0 source in 2
D1 in out diode
C1 out 0 $2
R1 out 0 $1
.model diode D(IS=1e-9 N=1.7)
.options reltol=1e-6
.tran 20u 200m 160m 20u
.meas tran mean AVG v(out) FROM=160m TO=200m
.meas tran ripple PP v(out) FROM=160m TO=200m
.end
NETLIST
