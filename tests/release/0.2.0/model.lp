Maximize
 profit: 2 paint + 4 vans - spare + [ -2 vans^2 ] / 2 + 1
Subject To
 budget: 2 paint + vans <= 6
 room: [ paint * vans ] <= 4
Bounds
 spare >= 1
Generals
 vans
End
