#!/bin/sh
# A campaign on ngspice, from init to report. Stop it at any time; the same script resumes it.
set -eu
interpolet init rectifier.db --input load=100:5000:log capacitor=2e-5:1e-3:log peak=5:24 --output mean ripple
interpolet run rectifier.db --budget 120 --jobs 2 --timeout 60 --template "$(dirname "$0")/rectifier.cir" -- ngspice -b rectifier.cir
interpolet status rectifier.db
printf 'load,capacitor,peak\n470,220e-6,12\n' | interpolet predict rectifier.db - --std
interpolet report rectifier.db -o rectifier.html
