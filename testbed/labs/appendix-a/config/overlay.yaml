affinities: {red: 0}
