/* A TLS client and server on loopback. With "sockets" OpenSSL does its own I/O, on two connections at
 * once. With "memory" the program carries the ciphertext. Then, if there is an argv[2], it sends TLS
 * in a way that is not probed: "bio" through OpenSSL's BIO interface, and "own" by itself. Or it
 * starts a write that does not fit in the socket: "repeated" until it succeeds, or "abandoned". With
 * "stalled" it waits for a line at its start, and again once that write has long found no room. */
// cc: -lssl -lcrypto
#include "common.h"
#include <openssl/ssl.h>
#include <poll.h>

static SSL_CTX *context;
static int carries;

static SSL *session(int fd, int serves) {
    SSL *ssl = SSL_new(context);
    MUST(fcntl(fd, F_SETFL, O_NONBLOCK) == 0);
    if (carries) SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    else SSL_set_fd(ssl, fd);
    SSL_set_app_data(ssl, (void *)(long)fd);
    (serves ? SSL_set_accept_state : SSL_set_connect_state)(ssl);
    return ssl;
}

static void carry(SSL *ssl) {
    char bytes[16384];
    int fd = (long)SSL_get_app_data(ssl), len;
    while (carries && (len = BIO_read(SSL_get_wbio(ssl), bytes, sizeof bytes)) > 0) MUST(write(fd, bytes, len) == len);
    while (carries && (len = read(fd, bytes, sizeof bytes)) > 0) MUST(BIO_write(SSL_get_rbio(ssl), bytes, len) == len);
}

static void shake_hands(SSL *pair[2]) {
    int ends[2];
    tcp_pair(ends);
    pair[0] = session(ends[0], 0);
    pair[1] = session(ends[1], 1);
    while (SSL_do_handshake(pair[0]) + SSL_do_handshake(pair[1]) < 2) carry(pair[0]), carry(pair[1]);
}

static void write_too_much(SSL *pair[2], int repeats) {
    static char out[1 << 20] = "unseen", in[1 << 14];
    int size = 1 << 16;
    MUST(setsockopt(SSL_get_fd(pair[0]), SOL_SOCKET, SO_SNDBUF, &size, sizeof size) == 0);
    MUST(SSL_write(pair[0], out, sizeof out) < 0 && SSL_get_error(pair[0], -1) == SSL_ERROR_WANT_WRITE);
    while (repeats && SSL_write(pair[0], out, sizeof out) < 0) SSL_read(pair[1], in, sizeof in);
}

int main(int count, char **arguments) {
    MUST(count >= 2);
    carries = strcmp(arguments[1], "memory") == 0;
    int stalls = count > 2 && strcmp(arguments[2], "stalled") == 0;
    if (stalls) await_line();
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 60);
    MUST(X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256()) && (context = SSL_CTX_new(TLS_method())));
    MUST(SSL_CTX_use_certificate(context, certificate) && SSL_CTX_use_PrivateKey(context, key));

    SSL *first[2], *second[2];
    char in[32];
    size_t len;
    shake_hands(first);
    shake_hands(second);
    MUST(SSL_write(first[0], "a secret", 8) == 8 && SSL_write_ex(second[1], "another", 7, &len) == 1);
    carry(first[0]), carry(second[1]);
    while (carry(first[1]), SSL_read(first[1], in, 5) <= 0) {}
    while (carry(second[0]), SSL_read_ex(second[0], in, sizeof in, &len) != 1) {}
    /* The rest is in OpenSSL's buffer, so this makes no system call. */
    MUST(SSL_read(first[1], in, sizeof in) == 3);
    if (count > 2 && strcmp(arguments[2], "bio") == 0) {
        BIO *filter = BIO_new(BIO_f_ssl());
        MUST(BIO_set_ssl(filter, first[0], BIO_NOCLOSE) == 1 && BIO_write(filter, "unseen", 6) == 6);
    } else if (count > 2 && strcmp(arguments[2], "own") != 0) {
        write_too_much(first, strcmp(arguments[2], "repeated") == 0);
        if (stalls) poll(NULL, 0, 200), await_line();
    } else if (count > 2) {
        int ends[2];
        tcp_pair(ends);
        MUST(write(ends[0], "\x17\x03\x03\x00\x02??", 7) == 7);
    }
    carry(first[0]);
    SSL_shutdown(first[0]);
    SSL_free(first[0]);
    /* The second of these finds that its peer has closed, which is no unfinished write. */
    close((long)SSL_get_app_data(second[0])), close((long)SSL_get_app_data(second[1]));
    return 0;
}
