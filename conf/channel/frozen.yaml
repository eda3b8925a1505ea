# The channels of a scenario that ships with the package.
kind: frozen
name: ${oc.select:system.name,set_04} # by default the one that system.name gives, or else set_04
