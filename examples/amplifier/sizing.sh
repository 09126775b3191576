#!/bin/sh
# Sizes an amplifier in ngspice for the least power. Stop it at any time; the same script resumes it.
set -eu
interpolet init amplifier.db --output power gain bandwidth swing \
    --input upper=1e5:5e5:log lower=2e4:1e5:log collector=2e3:2e4:log emitter=20:300:log bypassed=300:3e3:log
interpolet run amplifier.db --minimize power --where 'gain >= 30' 'bandwidth >= 200' 'swing >= 3' \
    --budget 50 --jobs 2 --timeout 60 --template "$(dirname "$0")/amplifier.cir" -- ngspice -b amplifier.cir
interpolet report amplifier.db -o amplifier.html
