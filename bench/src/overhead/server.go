// A threaded server that answers every request with a short body. Given a certificate and a key, it uses TLS.
package main

import (
	"io"
	"log"
	"net/http"
	"os"
)

func main() {
	hello := func(writer http.ResponseWriter, _ *http.Request) { io.WriteString(writer, "hello") }
	if len(os.Args) > 2 {
		log.SetOutput(io.Discard)
		log.Fatal(http.ListenAndServeTLS(os.Args[1], os.Args[2], os.Args[3], http.HandlerFunc(hello)))
	}
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(hello)))
}
