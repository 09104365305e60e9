// Calls one function so deeply that its stack has to be moved, more than once.
package main

import "os"

//go:noinline
func descend(depth int, step int) int {
	var room [64]int
	room[depth%64] = step
	if depth == 0 {
		return 0
	}
	return descend(depth-1, step) + room[depth%64]
}

func main() {
	os.Exit(descend(200, 2) - 400)
}
