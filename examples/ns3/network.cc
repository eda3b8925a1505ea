// One gateway radio and its sensors on ns-3's IEEE 802.15.4 PHY, with Rayleigh fading on each channel.
//
// Usage: network SEED DOPPLER_HZ LOSS_DB...     with the mean path loss of each sensor
//
// Each line of standard input is a slot: a pair "CHANNEL SENDER" for each of its timeslots. The sender is a
// sensor's number, IDLE or BEACON. After a beacon, only the sensors that heard it send in that slot.
// The answer is a line with a 1 for each timeslot in which the gateway received a packet, and else a 0.

#include <ns3/constant-position-mobility-model.h>
#include <ns3/core-module.h>
#include <ns3/jakes-propagation-loss-model.h>
#include <ns3/lr-wpan-error-model.h>
#include <ns3/lr-wpan-phy.h>
#include <ns3/packet.h>
#include <ns3/single-model-spectrum-channel.h>

#include <iostream>
#include <map>
#include <sstream>
#include <vector>

using namespace ns3;

const int IDLE = -1;
const int BEACON = -2;
const int FIRST_CHANNEL = 11;
const int LAST_CHANNEL = 26;
const double UNHEARD_DBM = -1000;
const int PACKET_BYTES = 40;
const int TIMESLOT_MS = 10;
// The radios retune, and turn from listening to sending, in this first part of a timeslot.
const int GUARD_MS = 2;
// Channel 20 overlaps Wi-Fi's channel 9, which is taken to cost it this much.
const int WEAK_CHANNEL = 20;
const double WEAK_CHANNEL_DB = 4;

// Each sensor has its own mean loss to the gateway, and each channel fades by itself.
class Site : public PropagationLossModel
{
  public:
    int channel = FIRST_CHANNEL;
    Ptr<MobilityModel> gateway = CreateObject<ConstantPositionMobilityModel>();

    // Jakes' model draws a link's fading at its first use. Using each at once gives every schedule the same.
    Ptr<MobilityModel> AddSensor(double lossDb)
    {
        Ptr<MobilityModel> sensor = CreateObject<ConstantPositionMobilityModel>();
        m_lossDb[sensor] = lossDb;
        for (int one = FIRST_CHANNEL; one <= LAST_CHANNEL; one++)
        {
            m_fading.try_emplace(one, CreateObject<JakesPropagationLossModel>());
            m_fading[one]->CalcRxPower(0, sensor, gateway);
        }
        return sensor;
    }

  private:
    double DoCalcRxPower(double txDbm, Ptr<MobilityModel> from, Ptr<MobilityModel> to) const override
    {
        if (from != gateway && to != gateway)
        {
            return UNHEARD_DBM;
        }
        double loss = m_lossDb.at(from == gateway ? to : from) + (channel == WEAK_CHANNEL ? WEAK_CHANNEL_DB : 0);
        return m_fading.at(channel)->CalcRxPower(txDbm - loss, from, to);
    }

    int64_t DoAssignStreams(int64_t) override
    {
        return 0;
    }

    std::map<Ptr<MobilityModel>, double> m_lossDb;
    std::map<int, Ptr<JakesPropagationLossModel>> m_fading;
};

class Network
{
  public:
    // The gateway is the last radio.
    explicit Network(const std::vector<double>& lossDb)
        : m_gateway(lossDb.size()),
          m_received(lossDb.size() + 1)
    {
        auto air = CreateObject<SingleModelSpectrumChannel>();
        air->AddPropagationLossModel(m_site);
        for (size_t node = 0; node <= lossDb.size(); node++)
        {
            auto radio = CreateObject<LrWpanPhy>();
            radio->SetMobility(node < lossDb.size() ? m_site->AddSensor(lossDb[node]) : m_site->gateway);
            radio->SetChannel(air);
            // Without this, any packet above the sensitivity would arrive.
            radio->SetErrorModel(CreateObject<LrWpanErrorModel>());
            radio->SetPdDataIndicationCallback(MakeCallback(&Network::Receive, this).Bind(node));
            air->AddRx(radio);
            m_radios.push_back(radio);
        }
    }

    std::string PlaySlot(const std::string& line)
    {
        std::istringstream timeslots(line);
        std::vector<bool> knowsItsTurn(m_radios.size(), true);
        std::string answer;
        for (int channel, sender; timeslots >> channel >> sender;)
        {
            if (sender == BEACON)
            {
                PlayTimeslot(channel, m_gateway);
                knowsItsTurn = m_received;
            }
            else
            {
                PlayTimeslot(channel, sender != IDLE && knowsItsTurn.at(sender) ? sender : IDLE);
            }
            answer += m_received[m_gateway] ? '1' : '0';
        }
        return answer;
    }

  private:
    void PlayTimeslot(int channel, int sender)
    {
        m_site->channel = channel;
        m_received.assign(m_radios.size(), false);
        LrWpanPhyPibAttributes tuning;
        tuning.phyCurrentChannel = channel;
        for (int node = 0; node <= m_gateway; node++)
        {
            // A sensor sleeps unless it sends, or waits for a beacon.
            if (node != sender && node != m_gateway && sender != m_gateway)
            {
                m_radios[node]->PlmeSetTRXStateRequest(IEEE_802_15_4_PHY_TRX_OFF);
                continue;
            }
            m_radios[node]->PlmeSetAttributeRequest(phyCurrentChannel, &tuning);
            m_radios[node]->PlmeSetTRXStateRequest(node == sender ? IEEE_802_15_4_PHY_TX_ON
                                                                  : IEEE_802_15_4_PHY_RX_ON);
        }
        if (sender != IDLE)
        {
            Simulator::Schedule(MilliSeconds(GUARD_MS), &LrWpanPhy::PdDataRequest, m_radios[sender],
                                PACKET_BYTES, Create<Packet>(PACKET_BYTES));
        }
        Simulator::Stop(MilliSeconds(TIMESLOT_MS));
        Simulator::Run();
    }

    void Receive(size_t node, uint32_t, Ptr<Packet>, uint8_t)
    {
        m_received[node] = true;
    }

    int m_gateway;
    std::vector<bool> m_received;
    std::vector<Ptr<LrWpanPhy>> m_radios;
    Ptr<Site> m_site = CreateObject<Site>();
};

int
main(int count, char** arguments)
{
    RngSeedManager::SetRun(std::stoul(arguments[1]));
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(std::stod(arguments[2])));
    std::vector<double> lossDb;
    for (int index = 3; index < count; index++)
    {
        lossDb.push_back(std::stod(arguments[index]));
    }
    Network network(lossDb);
    for (std::string line; std::getline(std::cin, line);)
    {
        std::cout << network.PlaySlot(line) << std::endl;
    }
    Simulator::Destroy();
}
