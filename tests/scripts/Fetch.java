import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodyHandlers;
import java.nio.channels.FileChannel;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;

/** Fetches /large, and then passes the file to itself with sendfile. */
public class Fetch {
    public static void main(String[] arguments) throws Exception {
        var request = HttpRequest.newBuilder(URI.create("http://" + arguments[0] + ":" + arguments[1] + "/large")).build();
        HttpClient.newHttpClient().send(request, BodyHandlers.discarding());

        var listener = ServerSocketChannel.open().bind(new InetSocketAddress(arguments[0], 0));
        var sender = SocketChannel.open(listener.getLocalAddress());
        var receiver = listener.accept().socket().getInputStream();
        var file = FileChannel.open(Path.of(arguments[2]));
        for (long at = 0; at < file.size(); ) {
            long count = file.transferTo(at, 30_000, sender);
            at += receiver.readNBytes((int) count).length;
        }
    }
}
