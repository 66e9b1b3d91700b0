# qhdopt solution, format version 1
# Objective value = 8
paint 2.5
vans 1
spare 1
