* Three plants make bikes and carts. Each has its own labour and paint shop;
* they share steel and power, and must deliver 40 carts between them.
NAME plants
OBJSENSE
    MAX
ROWS
 N  profit
 L  steel
 L  power
 G  contract
 L  north_labour
 L  north_paint
 L  south_labour
 L  south_paint
 L  coast_labour
 L  coast_paint
COLUMNS
    north_bikes  profit         40  steel           3
    north_bikes  power           2  north_labour    2
    north_bikes  north_paint     1
    north_carts  profit         55  steel           5
    north_carts  power           2  contract        1
    north_carts  north_labour    3  north_paint     2
    south_bikes  profit         45  steel           4
    south_bikes  power           1  south_labour    3
    south_bikes  south_paint     2
    south_carts  profit         50  steel           4
    south_carts  power           3  contract        1
    south_carts  south_labour    2  south_paint     1
    coast_bikes  profit         38  steel           2
    coast_bikes  power           2  coast_labour    2
    coast_bikes  coast_paint     1
    coast_carts  profit         62  steel           6
    coast_carts  power           3  contract        1
    coast_carts  coast_labour    4  coast_paint     1
RHS
    limit  steel         520.5
    limit  power           300
    limit  contract         40
    limit  north_labour    120
    limit  north_paint      70
    limit  south_labour    150
    limit  south_paint      90
    limit  coast_labour    160
    limit  coast_paint      60
BOUNDS
 UP limit  coast_bikes  45
ENDATA
