classdef RtlfpGate < handle
    % RTLFPGATE  The gate of `rtlfp run --gate-udp HOST:PORT`. docs/gate.md gives the datagram.
    %
    %   gate = RtlfpGate(5600);                  % or RtlfpGate(port, maxAge, address)
    %   while running
    %       velocity = gate.moving() * decode(spikes);
    %   end
    %   gate.close();
    %
    % maxAge is in seconds (0.1), and address is the one of this machine to listen on (127.0.0.1).
    % It uses udpport, from MATLAB's Instrument Control Toolbox or Octave's instrument-control package.

    properties (Access = private)
        port = []
        maxAge
        epoch
        emptyAt = 0     % when the port was last found empty
        arrival = 0
        sent = 0
        code = 0        % of the newest decision: 0 unknown, 1 rest, 2 move
        pMove = NaN
        sentAge = Inf
    end

    methods
        function gate = RtlfpGate(port, maxAge, address)
            if nargin < 2, maxAge = 0.1; end
            if nargin < 3, address = '127.0.0.1'; end
            if ~(isscalar(maxAge) && maxAge > 0 && isfinite(maxAge))
                error('RtlfpGate:maxAge', 'Give maxAge as a time in seconds above 0.');
            end
            if exist('OCTAVE_VERSION', 'builtin')
                pkg('load', 'instrument-control');
            end
            gate.maxAge = maxAge;
            gate.epoch = tic;
            gate.port = udpport('LocalHost', address, 'LocalPort', port);
        end

        function yes = moving(gate)
            % True only while a fresh decision says move. It never waits.
            yes = strcmp(gate.read(), 'move');
        end

        function [state, pMove, age] = read(gate)
            % The state ('rest', 'move' or 'unknown'), the probability of movement, and the age in seconds.
            gate.receive();
            names = {'unknown', 'rest', 'move'};
            age = toc(gate.epoch) - gate.arrival + gate.sentAge;
            state = 'unknown';
            pMove = NaN;
            if age <= gate.maxAge && age >= 0
                state = names{gate.code + 1};
                pMove = gate.pMove;
            end
        end

        function close(gate)
            % Free the port. A closed gate reads as unknown.
            gate.port = [];
            gate.sentAge = Inf;
        end
    end

    methods (Access = private)
        function receive(gate)
            % The first datagram that waits may have come when the port was last found empty, and each
            % further one as much later as it was sent. So what queued during a pause does not look new.
            if isnumeric(gate.port), return; end
            since = gate.emptyAt;
            bytes = zeros(1, 0, 'uint8');
            for turn = 1:4096
                looked = toc(gate.epoch);
                count = gate.port.NumBytesAvailable;
                if count == 0
                    gate.emptyAt = looked;
                    break
                end
                bytes = [bytes, reshape(uint8(read(gate.port, count, 'uint8')), 1, [])]; %#ok<AGROW>
            end
            if isempty(bytes), return; end
            if mod(numel(bytes), 56) ~= 0
                gate.sentAge = Inf;
                return
            end
            fields = reshape(typecast(bytes, 'double'), 7, []);
            if any(fields(1, :) ~= 1) || ~all(ismember(fields(3, :), 0:2)) || ~all(fields(5, :) >= 0)
                gate.sentAge = Inf;
                return
            end
            [sentLast, newest] = max(fields(6, :));
            if sentLast < gate.sent && sentLast > gate.sent - 1, return; end  % it was overtaken on the way
            gate.arrival = min(toc(gate.epoch), since + sentLast - fields(6, 1));
            gate.sent = sentLast;
            gate.code = fields(3, newest);
            gate.pMove = fields(4, newest);
            gate.sentAge = fields(5, newest);
        end
    end
end
