// Calls one function so deeply that its stack has to be moved, more than once, in several goroutines at a time.
package main

import (
	"os"
	"runtime"
	"strconv"
	"sync"
)

//go:noinline
func descend(depth int, step int, mark *[4]byte) int {
	var room [64]int
	room[depth%64] = step
	if depth == 0 {
		copy(mark[:], "done")
		runtime.Gosched()
		return 0
	}
	return descend(depth-1, step, mark) + room[depth%64]
}

func main() {
	count, _ := strconv.Atoi(os.Args[1])
	var all sync.WaitGroup
	for ; count > 0; count-- {
		all.Add(1)
		go func() {
			defer all.Done()
			var mark [4]byte
			if descend(200, 2, &mark) != 400 {
				os.Exit(1)
			}
		}()
	}
	all.Wait()
}
