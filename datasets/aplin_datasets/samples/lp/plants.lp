\ The model of plants.mps.
Maximize
 profit: 40 north_bikes + 55 north_carts
    + 45 south_bikes + 50 south_carts + 38 coast_bikes + 62 coast_carts
Subject To
 steel: 3 north_bikes + 5 north_carts + 4 south_bikes + 4 south_carts
    + 2 coast_bikes + 6 coast_carts <= 520.5
 power: 2 north_bikes + 2 north_carts + 1 south_bikes + 3 south_carts
    + 2 coast_bikes + 3 coast_carts <= 300
 contract: north_carts + south_carts + coast_carts >= 40
 north_labour: 2 north_bikes + 3 north_carts <= 120
 north_paint: 1 north_bikes + 2 north_carts <= 70
 south_labour: 3 south_bikes + 2 south_carts <= 150
 south_paint: 2 south_bikes + 1 south_carts <= 90
 coast_labour: 2 coast_bikes + 4 coast_carts <= 160
 coast_paint: 1 coast_bikes + 1 coast_carts <= 60
Bounds
 coast_bikes <= 45
End
