kind: frozen
name: ${oc.select:system.name,set_04}
