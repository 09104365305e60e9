// A threaded server that answers every request with a short body.
package main

import (
	"io"
	"log"
	"net/http"
	"os"
)

func main() {
	hello := func(writer http.ResponseWriter, _ *http.Request) { io.WriteString(writer, "hello") }
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(hello)))
}
