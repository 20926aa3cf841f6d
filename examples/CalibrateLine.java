// Calibrates one line of a product with the gains of a calkb service, the ADC loss included. It needs Java 17.
//   java CalibrateLine.java http://127.0.0.1:8000 LINE.txt HEADER...
// LINE.txt holds the line's amplitudes, one for each column. It prints each pixel's sigma0, and NaN for no data.
// One line stands in for the whole ADC box here. With an image, average each block and the box over their rows too.
import java.io.ByteArrayOutputStream;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.UUID;
import java.util.regex.Pattern;

public class CalibrateLine {
    public static void main(String[] args) throws Exception {
        String gains = upload(args[0] + "/v1/gains", Arrays.copyOfRange(args, 2, args.length));
        String[] amplitudes = Files.readString(Path.of(args[1])).trim().split("\\s+");
        double[] intensity = Arrays.stream(amplitudes).mapToDouble(dn -> Math.pow(Double.parseDouble(dn), 2)).toArray();
        double[] sigma0 = numbers(gains, "sigma0");
        if (intensity.length != sigma0.length) throw new IllegalArgumentException("Give " + sigma0.length + " pixels");
        double[] lossDb = gains.contains("\"adc\":null") ? new double[sigma0.length] : adcLossDb(gains, intensity);
        for (int column = 0; column < sigma0.length; column++) {
            double value = intensity[column] * sigma0[column] * Math.pow(10, lossDb[column] / 10);
            System.out.println(value > 0 ? value : Double.NaN);
        }
    }

    static double[] adcLossDb(String gains, double[] intensity) {
        String adc = gains.substring(gains.indexOf("\"adc\":{"));
        double[] level = numbers(adc, "level");
        int block = (int) numbers(adc, "block")[0];
        double reach = numbers(adc, "box_columns")[0] / block / 2;
        int blocks = (intensity.length + block - 1) / block;
        double[] sums = new double[blocks];
        double[] counts = new double[blocks];
        for (int column = 0; column < intensity.length; column++) {
            sums[column / block] += intensity[column] * level[column];
            counts[column / block] += intensity[column] > 0 ? 1 : 0;
        }
        double[] levelsDb = numbers(adc, "level_db");
        double[] lossesDb = numbers(adc, "power_loss_db");
        double[] lossDb = new double[intensity.length];
        for (int middle = 0; middle < blocks; middle++) {
            double amplitudes = 0;
            double weights = 0;
            for (int other = 0; other < blocks; other++) {
                double share = Math.max(0, Math.min(1, reach + 0.5 - Math.abs(other - middle)));
                amplitudes += share * Math.sqrt(sums[other] * counts[other]);
                weights += share * counts[other];
            }
            double loss = interpolate(levelsDb, lossesDb, 20 * Math.log10(amplitudes / weights));
            Arrays.fill(lossDb, middle * block, Math.min((middle + 1) * block, lossDb.length), loss);
        }
        return lossDb;
    }

    static double interpolate(double[] xs, double[] ys, double x) {
        if (x <= xs[0]) return ys[0];
        for (int i = 1; i < xs.length; i++) {
            if (x <= xs[i]) return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]);
        }
        return ys[ys.length - 1];
    }

    // The first number, or list of numbers, under this key. A real program would use a JSON library.
    static double[] numbers(String json, String key) {
        var found = Pattern.compile("\"" + key + "\":(?:\\[([^\\]]*)|([-+.\\deE]+))").matcher(json);
        if (!found.find()) throw new IllegalStateException("The answer has no " + key);
        String text = found.group(1) != null ? found.group(1) : found.group(2);
        return Arrays.stream(text.split(",")).mapToDouble(Double::parseDouble).toArray();
    }

    static String upload(String url, String[] files) throws Exception {
        String boundary = UUID.randomUUID().toString();
        var body = new ByteArrayOutputStream();
        for (String file : files) {
            String name = Path.of(file).getFileName().toString();
            body.write(("--" + boundary + "\r\nContent-Disposition: form-data; name=\"files\"; filename=\"" + name
                    + "\"\r\n\r\n").getBytes());
            try (var stream = Files.newInputStream(Path.of(file))) {
                body.write(stream.readNBytes(1 << 22)); // the headers are enough
            }
            body.write("\r\n".getBytes());
        }
        body.write(("--" + boundary + "--\r\n").getBytes());
        var request = HttpRequest.newBuilder(URI.create(url))
                .header("Content-Type", "multipart/form-data; boundary=" + boundary)
                .POST(HttpRequest.BodyPublishers.ofByteArray(body.toByteArray()));
        var response = HttpClient.newHttpClient().send(request.build(), HttpResponse.BodyHandlers.ofString());
        if (response.statusCode() != 200) throw new IllegalStateException(response.body());
        return response.body();
    }
}
