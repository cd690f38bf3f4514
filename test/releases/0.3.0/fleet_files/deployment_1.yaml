robots: {name: a}
outputs: {on_board: 1..12}
