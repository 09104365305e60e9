// Replaces files in the directory that it is given, from several threads, in the way that survives a crash.
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func replace(path string) {
	file, err := os.CreateTemp(filepath.Dir(path), "new")
	must(err)
	_, err = file.WriteString("level=1\n")
	must(err)
	must(file.Chmod(0o644))
	must(file.Sync())
	must(file.Close())
	must(os.Rename(file.Name(), path))
	directory, err := os.Open(filepath.Dir(path))
	must(err)
	must(directory.Sync())
}

func main() {
	must(os.MkdirAll(filepath.Join(os.Args[1], "old", "older"), 0o755))
	var all sync.WaitGroup
	for index := 0; index < 8; index++ {
		all.Add(1)
		go func(name string) {
			replace(filepath.Join(os.Args[1], name))
			all.Done()
		}(fmt.Sprint(index))
	}
	all.Wait()
	must(os.RemoveAll(filepath.Join(os.Args[1], "old")))
}
